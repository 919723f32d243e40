"""What xsipf asks of the operating system. Every other package may use it."""
