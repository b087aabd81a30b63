"""The scaler against labelled measurements and simulated truth."""
