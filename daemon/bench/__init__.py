"""One bench on this PC: its data folder, its set-up record and its physics."""
