"""The pooling of estimates whose variances are known."""
