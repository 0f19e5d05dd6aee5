"""What a run's log shows. Nothing here moves the rig or writes to the log."""
