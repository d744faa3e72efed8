# Takes its temperatures and step sizes from the study, and needs no tuning.
name: default
relaxation: true  # false anneals from an empty pit, and gives no bound
