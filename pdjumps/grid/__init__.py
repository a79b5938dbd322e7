"""The only code that knows clocks: from an index to days, slots and returns, and back."""
