"""Tables and histograms read from files, and draws written to them."""
