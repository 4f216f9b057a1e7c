@echo off
rem Sets up a virtual environment in .venv on first use, then:
rem   .\run demo, serve, analyze ...   any neurochorus command
rem   .\run test [PYTEST ARGS]         the tests; those beyond --quick need Linux
setlocal DisableDelayedExpansion
set "root=%~dp0"
set "python=%root%.venv\Scripts\python.exe"
rem Without bytecode, every start of a command would compile NumPy, SciPy and MNE again.
set PYTHONDONTWRITEBYTECODE=
set extra=
if "%~1"=="test" set "extra=[test]"

if exist "%root%.venv\Scripts\pip.exe" goto install
rem Asking for the version also passes over the python.exe that only opens the Microsoft Store.
set found=
for %%P in ("py -3" python python3) do if not defined found call :try %%P
if not defined found goto no_python
%found% -m venv --clear "%root%.venv"
if errorlevel 1 exit /b 1

:install
rem Installs again only when pyproject.toml has changed.
set "stamp=%root%.venv\installed%extra%"
"%python%" -c "import filecmp, sys; sys.exit(not filecmp.cmp(*sys.argv[1:], shallow=False))" "%root%pyproject.toml" "%stamp%" 2>nul
if not errorlevel 1 goto start
echo Installing neurochorus%extra% into .venv; the first time takes a few minutes. 1>&2
"%python%" -m pip install --quiet --no-compile --prefer-binary --editable "%root%.%extra%"
if errorlevel 1 exit /b 1
copy /b /y "%root%pyproject.toml" "%stamp%" >nul
copy /b /y "%root%pyproject.toml" "%root%.venv\installed" >nul

:start
if defined extra goto test
if "%~1"=="" goto help
"%root%.venv\Scripts\neurochorus.exe" %*
exit /b %errorlevel%

:help
"%root%.venv\Scripts\neurochorus.exe" --help
exit /b %errorlevel%

:test
cd /d "%root%"
rem cmd.exe cannot drop the first of its arguments, so Python does.
"%python%" -c "import pytest, sys; sys.exit(pytest.main(sys.argv[2:]))" %*
exit /b %errorlevel%

:try
%~1 -c "import sys; sys.exit(sys.version_info < (3, 11))" >nul 2>nul
if %errorlevel%==0 set "found=%~1"
exit /b

:no_python
echo neurochorus needs Python 3.11 or newer, and none is on the PATH. Get it from https://www.python.org/downloads/ 1>&2
exit /b 1
