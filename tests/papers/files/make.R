# Writes the R files of this folder, whose invented webs are laid out as the sources' are: Rscript make.R
groups <- c("Detritus", "mite", "spider")
flows <- matrix(c(0, 0, 0, 8, 0, 0, 1, 2, 0), 3, dimnames = list(groups, groups))

saveRDS(list(flows - t(flows), -flows), "jacob.RData")

GroupName <- list(factor(c("kelp", "cod ", "cod")))
B_vec <- list(c("9", "2", "1"))
P_vec <- list(c(5, 1, 0.5))
Q_vec <- list(c(0, 6, 3))
DIET <- list(unname(flows) / 10)
save(GroupName, B_vec, P_vec, Q_vec, DIET, file = "ecopath.Rdata")

Moss <- list(type = "EF", FM = flows, BM = c(100, 3, 1), AE = c(NA, 0.5, 0.8), GE = c(NA, 0.4, 0.3),
             MR = c(NA, 2, 1), functions = list(balance = function(x) x))
save(Moss, file = "Moss.rda", compress = "bzip2")

One <- list(imat = t(flows), prop = data.frame(ID = groups, B = c(100, 3, 1), isDetritus = c(1, 0, 0)))
Sites <- list(Dry = One, Wet = One)
save(One, Sites, file = "soils.rda")

# A chain, as the package network stores it. Its last node is dead.
chain <- function(n) structure(list(
  mel = c(list(NULL), lapply(2:n, function(i) list(inl = i, outl = i - 1, atl = list(na = FALSE, flow = 10)))),
  gal = list(n = n, directed = TRUE),
  val = lapply(1:n, function(i) list(na = FALSE, vertex.names = letters[i], input = if (i < 3) 10 else 0,
                                     respiration = if (i < n) i else NA, storage = 2 * i, living = i < n))
), class = "network")
troModels <- list(small = chain(8), large = chain(9))
save(troModels, file = "troModels.rda")
