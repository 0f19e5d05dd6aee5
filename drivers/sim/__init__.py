"""The emulated bench: wire-level emulators over one physical world."""
