"""Record linkage: find which rows and columns of another table are those of an original.

The other table is called the leak throughout, though inheritance links a new release in the same
way. `linking.link_rows` is the way in. Nothing here looks at any recipient's marks.
"""
