"""A run's checkpoint is recognised here only so that it is not taken for a scan or an image."""

from fwi.io.formats.common.own_files import own_format

FORMAT = own_format("fwi-checkpoint", readers={}, writers={})
