"""What every stage uses: errors, paths, and safe output."""
