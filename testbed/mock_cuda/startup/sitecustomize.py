"""Python imports this as it starts, if the folder is on its path."""

from testbed import mock_cuda

mock_cuda.install()
mock_cuda.Machine.current = mock_cuda.Machine()
