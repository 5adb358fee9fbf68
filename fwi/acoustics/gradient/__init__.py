"""The misfit and its gradient: encoded shots, the adjoint run, and replay of the field."""
