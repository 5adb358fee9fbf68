"""The instrument: its model, the fit of that model, bad traces, and the verdict on a scan."""
