"""An open rig: safe motion, readings, locks and signals."""
