"""What a table means, whatever file it came from. Start at `link_table_webs` in layout.py."""
