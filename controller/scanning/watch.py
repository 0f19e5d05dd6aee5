from mamove.controller.scanning.scanner import ChannelChanged as ChannelChanged  # MOVED
