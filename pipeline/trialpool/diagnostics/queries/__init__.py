"""Questions for trialists, where their IPD look wrong or differ from the publication."""
