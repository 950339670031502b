"""What every layer uses: errors, names, times, readings, logs, files and tasks."""
