"""What a paced experiment asks: did the subject follow, and how did the heart answer?"""
