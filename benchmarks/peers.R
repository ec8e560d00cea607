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
} else if (task == "problem") {
  # One analysis of a folder that peers.py wrote. Prints its seconds, then the rows or sets found.
  suppressMessages({ library(edgeR); library(sva) })
  read <- function(name) as.matrix(read.csv(file.path(folder, name), header = FALSE))
  for (folder in arguments[-(1:2)]) {
    design <- read("design.csv")
    tested <- seq_len(read("n_tested.csv")[1])
    y <- matrix(doubles(file.path(folder, "values")), ncol = nrow(design), byrow = TRUE)
    counts <- file.exists(file.path(folder, "counts"))
    start <- proc.time()[["elapsed"]]
    kept <- if (counts) which(filterByExpr(y, design)) else seq_len(nrow(y))
    if (counts) {
      libraries <- calcNormFactors(DGEList(y[kept, ]))
      y <- if (arguments[2] == "weights") voomWithQualityWeights(libraries, design) else voom(libraries, design)
    }
    if (arguments[2] %in% c("camera", "fry")) {
      sets <- lapply(strsplit(readLines(file.path(folder, "sets")), " "), function(rows) which(kept %in% rows))
      start <- proc.time()[["elapsed"]]
      p <- match.fun(arguments[2])(y, sets, design, contrast = 1, sort = FALSE)$PValue
      kept <- seq_along(sets)
    } else {
      block <- correlation <- NULL
      if (arguments[2] == "subjects") {
        block <- read("blocks.csv")[, 1]
        correlation <- duplicateCorrelation(y, design, block = block)$consensus.correlation
      } else if (arguments[2] == "sva") {
        values <- if (counts) y$E else y
        capture.output(found <- try(sva(values, design, design[, -tested, drop = FALSE]), silent = TRUE))
        if (!inherits(found, "try-error") && found$n.sv > 0) design <- cbind(design, found$sv)
      }
      fit <- eBayes(lmFit(y, design, block = block, correlation = correlation))
      p <- topTable(fit, tested, number = Inf, sort.by = "none")$P.Value
    }
    cat(proc.time()[["elapsed"]] - start, kept[which(p.adjust(p, "BH") <= 0.1)], "\n")
  }
} else {
  # From file to file, as a user in a hurry would write it.
  suppressMessages({ library(data.table); library(limma) })
  setDTthreads(0)
  sheet <- fread(arguments[3], colClasses = c(sample = "character"))
  zipped <- endsWith(arguments[2], ".gz")
  table <- if (zipped) fread(cmd = paste("gzip -dc", shQuote(arguments[2])), header = TRUE) else fread(arguments[2])
  y <- as.matrix(table[, sheet$sample, with = FALSE], rownames.value = table[[1]])
  rm(table)
  design <- model.matrix(switch(task,
    command = ~ I(subtype == "BCR/ABL"),
    voom = ~ strain + batch,
    weighted = ~group,
    array = ~ group + age + sex + batch + smoking + cells
  ), sheet)
  if (task %in% c("voom", "weighted")) {
    suppressMessages(library(edgeR))
    y <- DGEList(y)
    y <- calcNormFactors(y[filterByExpr(y, design), , keep.lib.sizes = FALSE])
    y <- if (task == "voom") voom(y, design) else voomWithQualityWeights(y, design)
  }
  fit <- eBayes(lmFit(y, design))
  fwrite(topTable(fit, 2, number = Inf, sort.by = "none"), arguments[4], row.names = TRUE)
}
