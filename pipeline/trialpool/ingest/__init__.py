"""Turn the tables of IPD and aggregate files into validated studies."""
