"""The agents of `AsYouGoMap-v0`. Each acts on the observation alone."""
