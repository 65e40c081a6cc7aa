"""Legacy protocols."""
