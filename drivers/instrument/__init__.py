"""Whatever measures the channel: VISA instruments and radios."""
