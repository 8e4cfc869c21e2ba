"""What a methods paragraph calls each method, and the sources that it cites."""

from __future__ import annotations

# docs/methods/references.md has the same entries.
REFERENCES = {
    "Cadzow 1988": "Cadzow JA (1988). Signal enhancement: a composite property mapping algorithm. "
    "IEEE Trans. Acoust. Speech Signal Process. 36, 49–62.",
    "Chiron et al. 2014": "Chiron L, van Agthoven MA, Kieffer B, Rolando C, Delsuc M-A (2014). "
    "Efficient denoising algorithms for large experimental datasets and their applications in "
    "Fourier transform ion cyclotron resonance mass spectrometry. Proc. Natl. Acad. Sci. USA 111, "
    "1385–1390.",
    "Guo and Qu 2018": "Guo D, Qu X (2018). Improved reconstruction of low intensity magnetic "
    "resonance spectroscopy with weighted low rank Hankel matrix completion. IEEE Access 6, "
    "4933–4940.",
    "Guo et al. 2017": "Guo D, Lu H, Qu X (2017). A fast low rank Hankel matrix factorization "
    "reconstruction method for non-uniformly sampled magnetic resonance spectroscopy. IEEE Access "
    "5, 16033–16039.",
    "Guo et al., XCloud-VIP": "Guo D, Tu Z, Guo Y, et al. XCloud-VIP: virtual peak enables highly "
    "accelerated NMR spectroscopy and faithful quantitative measures.",
    "Halko et al. 2011": "Halko N, et al. (2011). Finding structure with randomness: probabilistic "
    "algorithms for constructing approximate matrix decompositions. SIAM Review 53, 217–288.",
    "Harris et al. 2001": "Harris RK, Becker ED, Cabral de Menezes SM, Goodfellow R, Granger P "
    "(2001). NMR nomenclature. Nuclear spin properties and conventions for chemical shifts. Pure "
    "Appl. Chem. 73, 1795–1818.",
    "Hu et al. 2011": "Hu K, Westler WM, Markley JL (2011). Simultaneous quantification and "
    "identification of individual chemicals in metabolite mixtures by two-dimensional extrapolated "
    "time-zero ¹H-¹³C HSQC (HSQC₀). J. Am. Chem. Soc. 133, 1662–1665.",
    "Kazimierczuk and Orekhov 2011": "Kazimierczuk K, Orekhov VY (2011). Accelerated NMR "
    "spectroscopy by using compressed sensing. Angew. Chem. Int. Ed. 50, 5556–5559.",
    "Lu et al. 2017": "Lu H, Zhang X, Qiu T, Yang J, Ying J, Guo D, Chen Z, Qu X (2017). Low rank "
    "enhanced matrix recovery of hybrid time and frequency data in fast magnetic resonance "
    "spectroscopy. IEEE Trans. Biomed. Eng. 65, 809–820.",
    "MacKay 1992": "MacKay DJC (1992). Bayesian interpolation. Neural Computation 4, 415–447.",
    "Markley et al. 1998": "Markley JL, Bax A, Arata Y, et al. (1998). Recommendations for the "
    "presentation of NMR structures of proteins and nucleic acids. J. Biomol. NMR 12, 1–23.",
    "Mayzel et al. 2014": "Mayzel M, Kazimierczuk K, Orekhov VY (2014). The causality principle in "
    "the reconstruction of sparse NMR spectra. Chem. Commun. 50, 8947–8950.",
    "Orekhov and Jaravine 2011": "Orekhov VY, Jaravine VA (2011). Analysis of non-uniformly "
    "sampled spectra with multi-dimensional decomposition. Prog. Nucl. Magn. Reson. Spectrosc. 59, "
    "271–292.",
    "Qiu et al. 2021a": "Qiu T, Wang Z, Liu H, Guo D, Qu X (2021a). Review and prospect: NMR "
    "spectroscopy denoising and reconstruction with low-rank Hankel matrices and tensors. Magn. "
    "Reson. Chem. 59, 324–345.",
    "Qiu et al. 2021b": "Qiu T, Liao W, Huang Y, et al. (2021b). An automatic denoising method for "
    "NMR spectroscopy based on low-rank Hankel model. IEEE Trans. Instrum. Meas. 70, 1–12.",
    "Qu et al. 2015": "Qu X, Mayzel M, Cai J-F, Chen Z, Orekhov V (2015). Accelerated NMR "
    "spectroscopy with low-rank reconstruction. Angew. Chem. Int. Ed. 54, 852–854.",
    "Qu et al. 2020": "Qu X, Huang Y, Lu H, Qiu T, Guo D, Agback T, Orekhov V, Chen Z (2020). "
    "Accelerated nuclear magnetic resonance spectroscopy with deep learning. Angew. Chem. Int. Ed. "
    "59, 10297–10300.",
    "Tipping 2001": "Tipping ME (2001). Sparse Bayesian learning and the relevance vector machine. "
    "J. Mach. Learn. Res. 1, 211–244.",
    "Tu et al. 2020": "Tu Z, Liu H, Zhan J, Guo D (2020). A fast self-learning subspace "
    "reconstruction method for non-uniformly sampled nuclear magnetic resonance spectroscopy. "
    "Appl. Sci. 10, 3939.",
    "Wang et al. 2023": "Wang Z, Guo D, Tu Z, et al. (2023). A sparse model-inspired deep "
    "thresholding network for exponential signal reconstruction: application in fast biological "
    "spectroscopy. IEEE Trans. Neural Netw. Learn. Syst. 34, 7578–7592.",
    "Wishart et al. 1995": "Wishart DS, Bigam CG, Yao J, et al. (1995). ¹H, ¹³C and ¹⁵N chemical "
    "shift referencing in biomolecular NMR. J. Biomol. NMR 6, 135–140.",
    "Ying et al. 2017a": "Ying J, Lu H, Wei Q, Cai J-F, Guo D, Wu J, Chen Z, Qu X (2017a). Hankel "
    "matrix nuclear norm regularized tensor completion for N-dimensional exponential signals. IEEE "
    "Trans. Signal Process. 65, 3702–3717.",
    "Ying et al. 2018": "Ying J, Cai J-F, Guo D, Tang G, Chen Z, Qu X (2018). Vandermonde "
    "factorization of Hankel matrix for complex exponential signal recovery: application in fast "
    "NMR spectroscopy. IEEE Trans. Signal Process. 66, 5520–5533.",
}

_BAYES, _REVIEW, _VIP = (
    "(MacKay 1992; Tipping 2001)",
    "(Qiu et al. 2021a)",
    "Guo et al., XCloud-VIP",
)
METHODS = {
    "bayesnet": f"sparse Bayesian learning {_BAYES} with a learned update",
    "bayes": f"sparse Bayesian learning {_BAYES}",
    "peaknet": "a fit of peaks to the sampled points, in which a network shrinks marginal peaks",
    "modern": "a reimplementation of the deep thresholding network (Wang et al. 2023)",
    "modern-fixed": "the deep thresholding network (Wang et al. 2023), with fixed thresholds",
    "dlnmr": "a reimplementation of a densely connected network (Qu et al. 2020)",
    "ist": "iterative soft thresholding (Kazimierczuk and Orekhov 2011)",
    "cp": "tensor completion as in multi-dimensional decomposition (Orekhov and Jaravine 2011)",
    "eclr": f"enhanced low-rank Hankel completion {_REVIEW}",
    "hmrtc": "tensor completion with a Hankel nuclear norm (Ying et al. 2017a)",
    "hvaf": "Vandermonde factorization of the Hankel matrix (Ying et al. 2018)",
    "lp": "linear prediction",
    "lrbhm-htf": "low-rank block Hankel completion of time-frequency data (Lu et al. 2017)",
    "lrhm": "low-rank Hankel completion (Qu et al. 2015)",
    "lrhmf": "low-rank Hankel matrix factorization (Guo et al. 2017)",
    "sls": "self-learning subspace completion (Tu et al. 2020)",
    "slsmf": "self-learning subspace completion by matrix factors (Tu et al. 2020)",
    "vip": f"low-rank completion with virtual peaks ({_VIP})",
    "vip-auto": f"low-rank completion with virtual peaks and automatic parameters ({_VIP})",
    "wlr": "weighted low-rank Hankel completion (Guo and Qu 2018)",
    "cadzow": "Cadzow's method (Cadzow 1988)",
    "chord": "convex Hankel low-rank approximation (Qiu et al. 2021b)",
    "rqrd": "random QR projection (Chiron et al. 2014)",
    "rsvd": "a randomized singular value decomposition (Halko et al. 2011)",
    "tsvd": f"a truncated singular value decomposition {_REVIEW}",
}


def cited_in(text: str) -> list[str]:
    """Return the references that a text cites, in alphabetical order."""
    return sorted(entry for key, entry in REFERENCES.items() if key in text)
