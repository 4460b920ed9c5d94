"""What the methods share: their options, pooling of study effects, and one-stage models."""
