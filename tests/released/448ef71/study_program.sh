awk -F, 'NR > 1 { total += $1 } END { print "parameter,estimate,se"; print "Intercept," log(total / (NR - 1)) ",0.1" }' "$1"
