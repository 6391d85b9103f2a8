"""What matter is made of, and its cross sections and stopping powers, from NIST's tables."""
