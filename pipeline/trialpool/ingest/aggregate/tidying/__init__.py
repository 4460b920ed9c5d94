"""What people type around and among a sheet's figures."""
