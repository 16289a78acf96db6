"""From blocks of draws to one summary of them all."""
