"""Building, editing and querying models."""
