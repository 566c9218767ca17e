"""Lightning, the hardware, and what keeps a run alive across interruptions."""
