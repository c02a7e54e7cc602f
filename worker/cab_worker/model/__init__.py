"""What a family provides: the interfaces that inference, planning and evaluation are written against."""
