"""What several nodes share: parameters, messages, the main function and isolation."""
