# Usage: Rscript peer.R DATA ROWS COLUMNS CALL SLOW. Prints the best time, the peak memory added in
# MiB, and the slopes. DATA holds the columns of X and then y, as doubles. A call that takes over
# SLOW seconds is not repeated.
arguments <- commandArgs(trailingOnly = TRUE)
rows <- as.numeric(arguments[2])
data <- file(arguments[1], "rb")
X <- readBin(data, "double", rows * as.numeric(arguments[3]))
dim(X) <- c(rows, length(X) / rows)
y <- readBin(data, "double", rows)
close(data)
options(warn = -1)
call <- parse(text = arguments[4])

memory <- function(field) {
  if (!file.exists("/proc/self/status")) return(NaN)
  line <- grep(field, readLines("/proc/self/status"), value = TRUE)
  as.numeric(gsub("\\D", "", line)) / 1024
}

invisible(eval(call, list(X = X[1:2000, ], y = y[1:2000])))  # loads the package
before <- memory("VmRSS")
times <- numeric()
for (turn in 1:5) {
  times[turn] <- system.time(slopes <- eval(call))[["elapsed"]]
  if (min(times) > as.numeric(arguments[5])) break
}
cat(min(times), memory("VmHWM") - before, format(slopes, digits = 15), "\n")
