# Time R's latentcor for timing.py: Rscript latentcor.R FOLDER CALLS
arguments <- commandArgs(trailingOnly = TRUE)
if (!suppressWarnings(suppressMessages(require(latentcor, quietly = TRUE)))) quit(status = 3)
table <- as.matrix(read.csv(file.path(arguments[1], "table.csv")))
types <- readLines(file.path(arguments[1], "types.txt"))
seconds <- replicate(
  as.integer(arguments[2]),
  system.time(suppressMessages(latentcor(table, types)))[["elapsed"]]
)
status <- if (file.exists("/proc/self/status")) readLines("/proc/self/status") else "VmHWM: 0"
peak <- as.numeric(gsub("\\D", "", grep("VmHWM", status, value = TRUE))) * 1024e-9
repeated <- median(if (length(seconds) > 1) seconds[-1] else seconds)
cat(sprintf('\n{"first": %f, "repeated": %f, "GB": %f}\n', seconds[1], repeated, peak))
