"""The works that a methods text may cite, under their citations in running text."""

REFERENCES = {
    "Beaumont et al. 2002": (
        "Beaumont, M. A., Zhang, W. and Balding, D. J. (2002). Approximate Bayesian "
        "computation in population genetics. Genetics 162, 2025-2035."
    ),
    "Beven and Binley 1992": (
        "Beven, K. and Binley, A. (1992). The future of distributed models: model "
        "calibration and uncertainty prediction. Hydrological Processes 6, 279-298."
    ),
    "Borgonovo 2007": (
        "Borgonovo, E. (2007). A new uncertainty importance measure. Reliability "
        "Engineering & System Safety 92, 771-784."
    ),
    "Breiman 1996": (
        "Breiman, L. (1996). Stacked regressions. Machine Learning 24, 49-64."
    ),
    "Campolongo et al. 2007": (
        "Campolongo, F., Cariboni, J. and Saltelli, A. (2007). An effective screening "
        "design for sensitivity analysis of large models. Environmental Modelling & "
        "Software 22, 1509-1518."
    ),
    "Chernozhukov et al. 2018": (
        "Chernozhukov, V., Chetverikov, D., Demirer, M., Duflo, E., Hansen, C., Newey, "
        "W. and Robins, J. (2018). Double/debiased machine learning for treatment and "
        "structural parameters. The Econometrics Journal 21, C1-C68."
    ),
    "Del Moral et al. 2006": (
        "Del Moral, P., Doucet, A. and Jasra, A. (2006). Sequential Monte Carlo "
        "samplers. Journal of the Royal Statistical Society B 68, 411-436."
    ),
    "Felli and Hazen 1998": (
        "Felli, J. C. and Hazen, G. B. (1998). Sensitivity analysis and the expected "
        "value of perfect information. Medical Decision Making 18, 95-109."
    ),
    "Herman and Usher 2017": (
        "Herman, J. and Usher, W. (2017). SALib: an open-source Python library for "
        "sensitivity analysis. Journal of Open Source Software 2, 97."
    ),
    "Iwanaga et al. 2022": (
        "Iwanaga, T., Usher, W. and Herman, J. (2022). Toward SALib 2.0: advancing the "
        "accessibility and interpretability of global sensitivity analyses. "
        "Socio-Environmental Systems Modelling 4, 18155."
    ),
    "Jansen 1999": (
        "Jansen, M. J. W. (1999). Analysis of variance designs for model output. "
        "Computer Physics Communications 117, 35-43."
    ),
    "Kucherenko et al. 2017": (
        "Kucherenko, S., Klymenko, O. V. and Shah, N. (2017). Sobol' indices for "
        "problems defined in non-rectangular domains. Reliability Engineering & System "
        "Safety 167, 218-231."
    ),
    "Lamboni et al. 2011": (
        "Lamboni, M., Monod, H. and Makowski, D. (2011). Multivariate sensitivity "
        "analysis to measure global contribution of input factors in dynamic models. "
        "Reliability Engineering & System Safety 96, 450-459."
    ),
    "Morris 1991": (
        "Morris, M. D. (1991). Factorial sampling plans for preliminary computational "
        "experiments. Technometrics 33, 161-174."
    ),
    "Neal 1996": (
        "Neal, R. M. (1996). Bayesian Learning for Neural Networks. Springer."
    ),
    "Owen 2014": (
        "Owen, A. B. (2014). Sobol' indices and Shapley value. SIAM/ASA Journal on "
        "Uncertainty Quantification 2, 245-251."
    ),
    "Pianosi and Wagener 2018": (
        "Pianosi, F. and Wagener, T. (2018). Distribution-based sensitivity analysis "
        "from a generic input-output sample. Environmental Modelling & Software 108, "
        "197-207."
    ),
    "Rasmussen and Williams 2006": (
        "Rasmussen, C. E. and Williams, C. K. I. (2006). Gaussian Processes for "
        "Machine Learning. MIT Press."
    ),
    "Saltelli 2002": (
        "Saltelli, A. (2002). Making best use of model evaluations to compute "
        "sensitivity indices. Computer Physics Communications 145, 280-297."
    ),
    "Sobol' 2001": (
        "Sobol', I. M. (2001). Global sensitivity indices for nonlinear mathematical "
        "models and their Monte Carlo estimates. Mathematics and Computers in "
        "Simulation 55, 271-280."
    ),
    "Song et al. 2016": (
        "Song, E., Nelson, B. L. and Staum, J. (2016). Shapley effects for global "
        "sensitivity analysis: theory and computation. SIAM/ASA Journal on Uncertainty "
        "Quantification 4, 1060-1083."
    ),
    "Sudret 2008": (
        "Sudret, B. (2008). Global sensitivity analysis using polynomial chaos "
        "expansions. Reliability Engineering & System Safety 93, 964-979."
    ),
    "Williamson et al. 2023": (
        "Williamson, B. D., Gilbert, P. B., Simon, N. R. and Carone, M. (2023). A "
        "general framework for inference on algorithm-agnostic variable importance. "
        "Journal of the American Statistical Association 118, 1645-1658."
    ),
}
