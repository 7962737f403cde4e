"""Sequential design: when a study may stop, and which runs to make next."""
