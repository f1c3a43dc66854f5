"""study place"""
