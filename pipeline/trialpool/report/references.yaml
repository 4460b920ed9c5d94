# The works that the report may cite, under the words by which it cites them.
Agarwala et al.: Agarwala N, Park J, Roy A. Efficient integration of aggregate data and individual
  participant data in one-way mixed models.
Barnard and Rubin 1999: Barnard J, Rubin DB. Biometrika 1999;86:948-955.
Bartlett et al. 2015: Bartlett JW, Seaman SR, White IR, Carpenter JR. Statistical Methods in Medical
  Research 2015;24:462-487.
Chen and Chen 2000: Chen YH, Chen H. Journal of the Royal Statistical Society B 2000;62:449-460.
DerSimonian and Laird 1986: DerSimonian R, Laird N. Controlled Clinical Trials 1986;7:177-188.
Egger et al. 1997: Egger M, Davey Smith G, Schneider M, Minder C. BMJ 1997;315:629-634.
Fibrinogen Studies Collaboration 2009: Fibrinogen Studies Collaboration. Statistics in Medicine 2009;28:1218-1237.
Firth 1993: Firth D. Biometrika 1993;80:27-38.
Follmann and Proschan 1999: Follmann DA, Proschan MA. Biometrics 1999;55:732-737.
Gail et al. 1984: Gail MH, Wieand S, Piantadosi S. Biometrika 1984;71:431-444.
Grambsch and Therneau 1994: Grambsch PM, Therneau TM. Biometrika 1994;81:515-526.
Guyot et al. 2012: Guyot P, Ades AE, Ouwens MJNM, Welton NJ. BMC Medical Research Methodology 2012;12:9.
Hartung and Knapp 2001: Hartung J, Knapp G. Statistics in Medicine 2001;20:3875-3889.
Morris et al. 2019: Morris TP, White IR, Crowther MJ. Statistics in Medicine 2019;38:2074-2102.
Paule and Mandel 1982: Paule RC, Mandel J. Journal of Research of the National Bureau of Standards
  1982;87:377-385.
Riley et al. 2008: Riley RD, Lambert PC, Staessen JA, et al. Statistics in Medicine 2008;27:1870-1893.
Riley et al. 2017: Riley RD, Ensor J, Jackson D, Burke DL. Statistical Methods in Medical Research
  2017; doi:10.1177/0962280216688033.
Rubin 1987: Rubin DB. Multiple Imputation for Nonresponse in Surveys. Wiley, 1987.
Rücker and Schwarzer 2015: Rücker G, Schwarzer G. BMC Medical Research Methodology 2015;15:58.
Satterthwaite 1946: Satterthwaite FE. Biometrics Bulletin 1946;2:110-114.
White et al. 2012: White IR, Barrett JK, Jackson D, Higgins JPT. Research Synthesis Methods 2012;3:111-125.
Yamaguchi 2013: Yamaguchi Y. Meta-analysis methods based on simulated individual patient data. Dissertation,
  Osaka University, 2013.
Yamaguchi et al.: Yamaguchi Y, Sakamoto W, Shirahata S, Goto M. A meta-analysis method based on simulated
  individual patient data.
Yuan 2009: Yuan X. A meta-analytic framework for combining incomparable Cox proportional hazard models
  caused by omitting important covariates. Dissertation, University of Pittsburgh, 2009.
