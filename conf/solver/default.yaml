# Takes its temperatures and step sizes from the study, and needs no tuning.
name: default
