# Times a peer inside its process. Called by speed.py; prints seconds for each run, then a result.
arguments <- commandArgs(trailingOnly = TRUE)
task <- arguments[1]
doubles <- function(path) readBin(path, "double", file.size(path) / 8)
timed <- function(work) {
  for (run in seq_len(as.integer(arguments[3]))) {
    result <- NULL
    cat(system.time(result <- work())[["elapsed"]], "")
  }
  cat(format(result, digits = 15), "\n")
}

if (task == "limma") {
  suppressMessages(library(limma))
  y <- matrix(doubles(arguments[2]), ncol = 10, byrow = TRUE)
  design <- cbind(1, rep(0:1, each = 5))
  timed(function() sum(p.adjust(eBayes(lmFit(y, design))$p.value[, 2], "BH") <= 0.1, na.rm = TRUE))
} else if (task == "mixsqp") {
  suppressMessages(library(mixsqp))
  s2 <- doubles(arguments[2])
  atoms <- 10^seq(-3, 3, length.out = 600)
  timed(function() {
    likelihood <- outer(s2, atoms, function(s, v) dgamma(s, shape = 2, scale = v / 2))
    weights <- mixsqp(likelihood, control = list(verbose = FALSE))$x
    mean(log(likelihood %*% weights))
  })
} else if (task == "found") {
  suppressMessages(library(limma))
  sheet <- read.csv(arguments[3], colClasses = "character")
  y <- as.matrix(read.csv(arguments[2], check.names = FALSE)[, sheet$sample])
  group <- relevel(factor(sheet$group), arguments[5])
  fit <- eBayes(suppressWarnings(lmFit(y, model.matrix(~group))))
  cat(which(p.adjust(fit$p.value[, paste0("group", arguments[4])], "BH") <= 0.1))
} else if (task == "voom") {
  suppressMessages(library(edgeR))
  sheet <- read.csv(arguments[3], colClasses = "character")
  y <- DGEList(as.matrix(read.csv(arguments[2], row.names = 1, check.names = FALSE))[, sheet$sample])
  design <- model.matrix(~ strain + batch, sheet)
  y <- calcNormFactors(y[filterByExpr(y, design), , keep.lib.sizes = FALSE])
  fit <- eBayes(lmFit(voom(y, design), design))
  write.csv(topTable(fit, 2, number = Inf, sort.by = "none"), arguments[4])
} else if (task == "command") {
  suppressMessages(library(limma))
  y <- as.matrix(read.csv(arguments[2], row.names = 1, check.names = FALSE))
  sheet <- read.csv(arguments[3], colClasses = "character")
  fit <- eBayes(lmFit(y[, sheet$sample], model.matrix(~ I(subtype == "BCR/ABL"), sheet)))
  write.csv(topTable(fit, 2, number = Inf, sort.by = "none"), arguments[4])
}
