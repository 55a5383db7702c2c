"""The JSON formats of unit commitment: Egret's model data and PGLib-UC."""
