"""Arrays, FFT plans and kernel launches: the only code that knows one device from another."""
