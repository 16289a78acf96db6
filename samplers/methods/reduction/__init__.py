"""The streaming reduction: from blocks of draws to one summary of them all."""
