"""Pictures for people: MHz, ms and km."""
