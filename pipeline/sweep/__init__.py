"""A sweep's own work, done once its jobs have left their folders: ranking, reporting, tracking."""
