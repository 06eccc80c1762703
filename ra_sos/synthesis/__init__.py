"""The search for a certificate. It proves nothing. Private."""
