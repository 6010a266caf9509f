"""Every reader of users' files: text, tables, dates, weather, points, maps and meshes."""
