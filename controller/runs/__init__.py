"""The run folder, and the corrections that apply when it is loaded."""
