"""Methods that are quick and prove nothing."""
