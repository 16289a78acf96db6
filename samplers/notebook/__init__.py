"""What the public functions take and give: their arguments, densities, and the details of a result."""
