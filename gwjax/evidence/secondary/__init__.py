"""The number of secondary cases that each case caused."""
