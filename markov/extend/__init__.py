"""The public face of the engine for add-ons."""
