"""What follows from any system without running it: reproduction numbers, outbreak odds and final sizes."""
